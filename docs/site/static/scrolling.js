// Mark each table, block of code or equation that is wider than its column, so that the style sheet
// can say that it scrolls.
addEventListener("DOMContentLoaded", () => {
  const observer = new ResizeObserver((changes) => {
    for (const { target } of changes) {
      target.classList.toggle("scrolls", target.scrollWidth > target.clientWidth + 1);
    }
  });
  document.querySelectorAll(".table-wrapper, pre, .math-wrapper").forEach((part) => observer.observe(part));
});
