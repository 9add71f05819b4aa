"""How whiteners are fitted to a panel, run over it, and stored."""
