"""How each test's null is drawn. A test's `null_draw` names a function of a module here."""
