"""Nonresponse bias analysis for surveys."""
