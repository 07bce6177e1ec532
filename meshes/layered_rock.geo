// Sand with a folded tight layer, 0.1 thick, under whose crest oil collects.
// Make it with: gmsh -2 layered_rock.geo -setnumber h 0.02
DefineConstant[h = 0.03];

Point(1) = {0, 0, 0, h};
Point(2) = {2, 0, 0, h};
Point(3) = {2, 1, 0, h};
Point(4) = {0, 1, 0, h};
// The underside of the layer from left to right, then its top from right to left.
Point(5) = {0, 0.45, 0, h};
Point(6) = {1, 0.7, 0, h};
Point(7) = {2, 0.45, 0, h};
Point(8) = {2, 0.55, 0, h};
Point(9) = {1, 0.8, 0, h};
Point(10) = {0, 0.55, 0, h};

Line(1) = {1, 2};
Line(2) = {2, 7};
Line(3) = {7, 8};
Line(4) = {8, 3};
Line(5) = {3, 4};
Line(6) = {4, 10};
Line(7) = {10, 5};
Line(8) = {5, 1};
Spline(9) = {5, 6, 7};
Spline(10) = {8, 9, 10};

Curve Loop(1) = {1, 2, -9, 8};
Curve Loop(2) = {9, 3, 10, 7};
Curve Loop(3) = {-10, 4, 5, 6};
For k In {1:3}
  Plane Surface(k) = {k};
EndFor
Physical Surface("sand", 1) = {1, 3};
Physical Surface("shale", 2) = {2};

Mesh.Algorithm = 6; // Frontal-Delaunay, whose triangles suit two-point fluxes
