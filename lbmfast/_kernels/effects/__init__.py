"""Row and column effects: fitting them, and correcting a residual for that fit's error."""
