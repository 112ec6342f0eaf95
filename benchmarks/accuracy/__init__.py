"""How well each detector finds events and keeps its budget, one folder for each."""
