"""The AC side: machines and current sources on a linear network."""
