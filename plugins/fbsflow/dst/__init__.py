"""Statistics for Danmarks Statistik and DDB."""
