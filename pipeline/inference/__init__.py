"""Message passing: the one VAMP loop, its forms and denoisers, and GAMP."""
