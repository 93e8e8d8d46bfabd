"""Labels on the numbers: results, summaries, plots and storage."""
