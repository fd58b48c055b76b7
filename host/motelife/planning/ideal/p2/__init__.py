"""The paper's problem P2: the best rates and powers for a fixed schedule."""
