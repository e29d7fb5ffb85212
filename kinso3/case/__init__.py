"""Private. Case files, formulas and the initial data that they describe."""
