"""A model on a mesh: it joins the terms, and takes the steps that the stepper asks for."""
