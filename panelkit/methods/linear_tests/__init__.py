"""Tests for static linear models."""
