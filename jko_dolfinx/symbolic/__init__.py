"""Expression graphs, their derivatives, and the C that is written from them."""
