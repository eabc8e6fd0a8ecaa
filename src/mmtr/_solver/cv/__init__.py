"""The procedure behind MMTRCV. `procedure.py` reads as its outline."""
