"""The team algorithms, one a file or folder. The paper's Algorithm 1 is in `contextual.py`."""
