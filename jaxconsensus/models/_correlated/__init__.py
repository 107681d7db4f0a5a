"""Any law for correlated results: summed over small blocks, or else sampled."""
