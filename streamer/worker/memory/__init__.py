"""Keep the worker within its memory: `budget` for what it can count, `guard` for the rest."""
