// Two unit rooms, with a door of width 0.2 in the wall between them.
// Make it with: gmsh -2 two_rooms.geo -setnumber h 0.02
DefineConstant[h = 0.04];

x[] = {0, 1, 1, 1.1, 1.1, 2.1, 2.1, 1.1, 1.1, 1, 1, 0};
y[] = {0, 0, 0.4, 0.4, 0, 0, 1, 1, 0.6, 0.6, 1, 1};
For k In {1:12}
  Point(k) = {x[k - 1], y[k - 1], 0, h};
EndFor
For k In {1:12}
  Line(k) = {k, k % 12 + 1};
EndFor
// The two thresholds.
Line(13) = {3, 10};
Line(14) = {4, 9};

Curve Loop(1) = {1, 2, 13, 10, 11, 12};
Curve Loop(2) = {3, 14, 9, -13};
Curve Loop(3) = {4:8, -14};
For k In {1:3}
  Plane Surface(k) = {k};
EndFor
Physical Surface("left", 1) = {1};
Physical Surface("door", 2) = {2};
Physical Surface("right", 3) = {3};

Mesh.Algorithm = 6; // Frontal-Delaunay, whose triangles suit two-point fluxes
