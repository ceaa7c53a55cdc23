"""Problems with constraints or integer variables, and the peers that take them."""
