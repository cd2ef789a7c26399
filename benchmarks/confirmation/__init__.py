"""The figures of confirmation.md, and the picture that leads the README."""
