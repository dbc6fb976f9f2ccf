"""W∗ρ on a uniform box."""
