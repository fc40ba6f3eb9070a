"""Bank leverage cycles: G. Nuño and C. Thomas (2013), ECB Working Paper 1524."""
