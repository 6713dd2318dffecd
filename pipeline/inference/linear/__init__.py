"""The linear step of VAMP, once for each kind of matrix."""
