"""The compiled re-solve: a dual simplex that starts from a basis, and verifies every answer that it gives."""
