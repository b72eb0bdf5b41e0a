"""The steps under `transforms`, each from a panel to a panel."""
