"""From holdings to risk: attribution, proposed trades and stress tests."""
