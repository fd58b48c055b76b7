"""Each real radio's figures, and the one table that names them all."""
