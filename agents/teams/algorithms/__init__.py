"""The team algorithms. The paper's Algorithm 1 is `contextual`, at the top of `forms.py`."""
