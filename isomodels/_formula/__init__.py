"""Text and a frame to a Design: plain arrays, and what it takes to rebuild them."""
