"""Large problems whose optima have low rank, and a plain L-BFGS to time them beside."""
