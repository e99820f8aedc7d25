"""Small binary formats that belong to no family: Event Stream and N-MNIST."""
