"""What the families in rows/ share, and what finds and reports them."""
