"""Row and column effects: fitting them, and freeing a residual of the error of that fit."""
