import ast
from pathlib import Path

import agents


def test_type_checkers_see_the_names_that_are_exported():
    body = ast.parse(Path(agents.__file__).read_text()).body
    (for_type_checkers,) = (node.body for node in body if isinstance(node, ast.If))
    exported = [alias.asname for node in for_type_checkers for alias in node.names]
    assert sorted(exported) == sorted(agents.__all__)
    assert all(hasattr(agents, name) for name in exported)
