"""Fits that cannot diverge, which a run of VAMP must beat to be chosen."""
