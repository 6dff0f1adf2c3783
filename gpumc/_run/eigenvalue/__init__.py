"""Power iteration: the fission bank, the loop of generations, and its warnings."""
