"""One script a paper: its studies through the public interface."""
