"""Reading numbers as people write them: one cell, and what only a whole column shows."""
