"""Train the networks that rate quality and label beats."""
