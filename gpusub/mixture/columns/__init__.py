"""What each column is, its bins, and the coded sample that a fit works on."""
