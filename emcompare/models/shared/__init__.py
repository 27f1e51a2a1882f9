"""Mathematics and checks of data that several models use."""
