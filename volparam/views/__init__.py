"""Pictures. matplotlib and plotly are the `plot` extra, and load only here."""
