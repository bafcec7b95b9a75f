"""From a trial to its estimates, by either of two engines. `solve` alone chooses between them."""
