"""The study: its YAML file, and its validation as a whole."""
