"""From checked series to estimates."""
