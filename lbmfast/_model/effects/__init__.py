"""Main effects of rows and columns, such as sequencing depth, on top of the blocks' levels."""
