import agents


def test_every_exported_name_can_be_imported():
    assert {"compare", "bounds", "rules"} <= set(agents.__all__)
    assert all(hasattr(agents, name) for name in agents.__all__)
