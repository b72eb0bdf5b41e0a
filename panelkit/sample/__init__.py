"""The formula and expression language, and from a panel and a formula to arrays."""
