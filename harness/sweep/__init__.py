"""Batch size x threads x mode: plan, measure, report."""
