"""Results as people and programs read them: reports, tables, and files that load again."""
