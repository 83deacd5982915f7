"""The law of the noise, beyond each band's variance: by signal, by place, and what is shared."""
