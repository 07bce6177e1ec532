// The mesh of wgf_fenics.hourglass(). Make it with: gmsh -2 hourglass.geo -setnumber h 0.02
DefineConstant[h = 0.0205];

Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h};
Point(3) = {0.6, 0.5, 0, h};
Point(4) = {1, 1, 0, h};
Point(5) = {0, 1, 0, h};
Point(6) = {0.4, 0.5, 0, h};
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Physical Surface("hourglass", 1) = {1};

Mesh.Algorithm = 6; // Frontal-Delaunay, whose triangles suit two-point fluxes
Mesh.MeshSizeMax = h;
