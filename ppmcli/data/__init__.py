"""From files to columns, and from columns to the arrays that models take."""
