"""A curve's contrasts and Wald bands, from what a file with no rows keeps of it."""
