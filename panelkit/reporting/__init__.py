"""Results to tables, figures and pages. Nothing here knows any method by name."""
