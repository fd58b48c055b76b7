"""The node for the ideal radio, which finds its rates and powers by the dual updates of the paper's Section V."""
